from ._api.bem_model import make_bem_model as make_bem_model
from ._api.describe import describe as describe
from ._api.export import export_head as export_head
from ._api.forward import make_forward_solution as make_forward_solution
from ._api.forward_dipole import make_forward_dipole as make_forward_dipole
from ._api.forward_file import write_forward_solution as write_forward_solution
from ._api.head_from_mri import make_head_from_labels as make_head_from_labels
from ._api.head_from_mri import make_head_from_subject as make_head_from_subject
from ._api.head_from_mri import make_template_head as make_template_head
from ._api.head_from_mri import template_atlas as template_atlas
from ._api.head_from_surfaces import (
    make_head_from_interfaces as make_head_from_interfaces,
)
from ._api.head_from_surfaces import make_head_model as make_head_model
from ._api.head_from_surfaces import read_head_model as read_head_model
from ._api.head_from_surfaces import write_head_model as write_head_model
from ._api.mne_surfaces import as_mne_surfaces as as_mne_surfaces
from ._api.public_head import HeadModel as HeadModel
from ._api.remake import remake_forward as remake_forward
from ._api.solution import BemSolution as BemSolution
from ._api.solution import make_bem_solution as make_bem_solution
from ._api.transfer import Transfer as Transfer
from ._api.transfer import make_transfer as make_transfer
from ._api.transfer import read_transfer as read_transfer
from ._api.volume_sources import setup_volume_source_space as setup_volume_source_space
from ._batch.run import run_batch as run_batch
from ._batch.summary import JobResult as JobResult
from ._fields.stimulation import Stimulation as Stimulation
from ._fitting.conductivity import ConductivityFit as ConductivityFit
from ._fitting.conductivity import fit_conductivity as fit_conductivity
from ._fitting.dipole import fit_dipole as fit_dipole
from ._fitting.spread import DipoleSpread as DipoleSpread
from ._fitting.spread import dipole_spread as dipole_spread
from ._geometry.errors import HeadModelError as HeadModelError
from ._segmentation.new_subject import make_bem_surfaces as make_bem_surfaces
from ._segmentation.new_subject import make_subject as make_subject
from ._segmentation.segment import segment_mri as segment_mri
from ._segmentation.segment import segment_subject as segment_subject
from ._sensors.caps import place_cap as place_cap
from ._sensors.coregistration import coregister as coregister
from ._sensors.references import set_bipolar_reference as set_bipolar_reference
from ._surgery.ct import add_ct as add_ct
from ._surgery.grids import add_grid as add_grid
from ._surgery.painting import paint_labels as paint_labels
from ._sweep.sweep import Sweep as Sweep
from ._sweep.sweep import make_sweep as make_sweep
from ._sweep.sweep import read_sweep as read_sweep
from ._system.checked_solve import ConvergenceError as ConvergenceError
from ._system.checked_solve import SolveReport as SolveReport
from ._viz.conductivity import plot_conductivity_fit as plot_conductivity_fit
from ._viz.conductivity import plot_dipole_spread as plot_dipole_spread
from ._viz.report_section import add_to_report as add_to_report
from ._viz.segmentation import plot_segmentation as plot_segmentation
from ._viz.slices import plot_head_model as plot_head_model
from ._viz.transfer import plot_convergence as plot_convergence
from ._viz.transfer import plot_scalp_potential as plot_scalp_potential

__version__: str
