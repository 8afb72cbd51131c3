from ._api.bipolar import set_bipolar_reference as set_bipolar_reference
from ._api.dipole import fit_dipole as fit_dipole
from ._api.forward import make_forward_solution as make_forward_solution
from ._api.forward_file import write_forward_solution as write_forward_solution
from ._api.head_model import HeadModel as HeadModel
from ._api.heads import make_head_from_interfaces as make_head_from_interfaces
from ._api.heads import make_head_model as make_head_model
from ._api.heads import read_head_model as read_head_model
from ._api.heads import write_head_model as write_head_model
from ._api.solution import BemSolution as BemSolution
from ._api.solution import make_bem_solution as make_bem_solution
from ._api.transfer import Transfer as Transfer
from ._api.transfer import make_transfer as make_transfer
from ._api.transfer import read_transfer as read_transfer
from ._batch.result import JobResult as JobResult
from ._batch.run import run_batch as run_batch
from ._fields.stimulation import Stimulation as Stimulation
from ._geometry.errors import HeadModelError as HeadModelError
from ._system.checked_solve import ConvergenceError as ConvergenceError
from ._system.report import SolveReport as SolveReport
from ._viz.convergence import plot_convergence as plot_convergence
from ._viz.potential import plot_scalp_potential as plot_scalp_potential
from ._viz.report_section import add_to_report as add_to_report
from ._viz.slices import plot_head_model as plot_head_model

__version__: str
