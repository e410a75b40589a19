# What editors and type checkers read in place of __init__.py, whose names load on first use.

from rtmatch.control.controller import Controller as Controller
from rtmatch.control.in_process import closed_loop as closed_loop
from rtmatch.control.plant import Plant as Plant
from rtmatch.errors import LinkError as LinkError
from rtmatch.errors import RtmatchError as RtmatchError
from rtmatch.errors import RtmatchWarning as RtmatchWarning
from rtmatch.export.project import Export as Export
from rtmatch.export.project import export_c as export_c
from rtmatch.identify.fit import fit as fit
from rtmatch.identify.theorem import hankel_matrices as hankel_matrices
from rtmatch.identify.theorem import theorem1 as theorem1
from rtmatch.link.loop import Loop as Loop
from rtmatch.link.serving.server import serve as serve
from rtmatch.logs.reading import Log as Log
from rtmatch.logs.reading import read_log as read_log
from rtmatch.model.classes import affine_terms as affine_terms
from rtmatch.model.classes import hammerstein_map as hammerstein_map
from rtmatch.model.classes import lpv_terms as lpv_terms
from rtmatch.model.matching.match import Match as Match
from rtmatch.model.model import Model as Model
from rtmatch.model.model import load as load
from rtmatch.model.structure import samples_needed as samples_needed
from rtmatch.runs.reader import read_run as read_run
from rtmatch.runs.run import Run as Run
from rtmatch.runs.status import Status as Status

__version__: str
