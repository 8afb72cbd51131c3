from ._geometry.errors import HeadModelError as HeadModelError
from ._geometry.head_model import HeadModel as HeadModel
from ._head import make_head_model as make_head_model
from ._head import read_head_model as read_head_model
from ._head import write_head_model as write_head_model

__version__: str
