from ._batch.result import JobResult as JobResult
from ._batch.run import run_batch as run_batch
from ._bem.checked_solve import ConvergenceError as ConvergenceError
from ._bem.report import SolveReport as SolveReport
from ._bipolar import set_bipolar_reference as set_bipolar_reference
from ._dipole.fit import fit_dipole as fit_dipole
from ._forward import make_forward_solution as make_forward_solution
from ._forward import write_forward_solution as write_forward_solution
from ._geometry.errors import HeadModelError as HeadModelError
from ._geometry.head_model import HeadModel as HeadModel
from ._head import make_head_from_interfaces as make_head_from_interfaces
from ._head import make_head_model as make_head_model
from ._head import read_head_model as read_head_model
from ._head import write_head_model as write_head_model
from ._solution import BemSolution as BemSolution
from ._solution import make_bem_solution as make_bem_solution
from ._stimulation import Stimulation as Stimulation
from ._transfer import Transfer as Transfer
from ._transfer import make_transfer as make_transfer
from ._transfer import read_transfer as read_transfer
from ._viz.convergence import plot_convergence as plot_convergence
from ._viz.potential import plot_scalp_potential as plot_scalp_potential
from ._viz.report_section import add_to_report as add_to_report
from ._viz.slices import plot_head_model as plot_head_model

__version__: str
