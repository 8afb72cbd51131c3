from ._geometry.head_model import HeadModel as HeadModel
from ._head import make_head_model as make_head_model

__version__: str
