"""Work that the tests share or shorten, since most of them never look at its outcome."""

import hashlib
import io
import sys
from contextvars import ContextVar
from types import ModuleType

from matplotlib.figure import Figure
from PIL import Image

from cirheston_cli.core.jit import compiler
from cirheston_cli.core.walk import stepper
from cirheston_cli.display.figures import page
from cirheston_cli.questions.verify.references import References
from cirheston_cli.runs import timing

REAL_FIGURE, REAL_FILE = page.saved, page.render
_IS_FOR_A_FILE = ContextVar("is_for_a_file", default=False)


def keep_compiled_plugins():
    """The product compiles a plugin in every process. The tests keep theirs on disk.

    A kernel's name has a hash of its plugin already, and gets one of the code that reads plugins.
    """
    readers = compiler.source_hash("study/plugins")

    def specialise(template, signature, name, parts, cache, *more):
        name = name if cache else f"{name}_{readers}"
        return compiler.specialise(template, signature, name, parts, True, *more)

    stepper.specialise = specialise
    # numba files a plugin's functions under this module, and imports it when it loads them.
    sys.modules.setdefault("<dynamic>", ModuleType("<dynamic>"))
    # Otherwise the first test that compiles would get one more line of messages than it expects.
    compiler._ANNOUNCER.announced = True


def shorten_trials():
    """No test depends on how long a scheme takes, so its trials may be very short."""
    timing._TRIAL_STEPS, timing._LONG_TRIAL_SECONDS, timing._ROUNDS = 2**14, 0.002, 3
    # A plugin in plain Python is otherwise tried on ever more paths, while they speed it up.
    timing._TRIAL_GROWTH, timing._CLEAR_GAIN = 2, 0


def sketch_figures():
    """Figures are still built, but matplotlib does not paint them, which takes far longer.

    Nor does it fit the margins of one that only goes into a file, since a sketch has none.
    """
    page.saved, page.render, page.Drawn.tight_layout = _sketch, _sketched_file, _fit_margins


def _sketched_file(one_page, form):
    token = _IS_FOR_A_FILE.set(True)
    try:
        return REAL_FILE(one_page, form)
    finally:
        _IS_FOR_A_FILE.reset(token)


def _fit_margins(figure, **pads):
    if not _IS_FOR_A_FILE.get():
        Figure.tight_layout(figure, **pads)


def _sketch(figure, form):
    """Like the real file, it changes with the figure's data and words."""
    digest = hashlib.sha256(repr((figure.get_size_inches(), figure.get_suptitle())).encode())
    for axes in figure.axes:
        legend = axes.get_legend()
        digest.update(repr((axes.get_title(), legend and legend.get_texts())).encode())
        for line in axes.lines:
            digest.update(line.get_xydata().tobytes())
    if form == "png":
        content = io.BytesIO()
        Image.frombytes("L", (32, 1), digest.digest()).save(content, "png")
        return content.getvalue()
    if form == "pdf":
        return f"%PDF-1.4\n% {digest.hexdigest()}\nstartxref\n".encode()
    return f'<?xml version="1.0"?><svg id="{digest.hexdigest()}"/>'.encode()


def share_references():
    """Many tests verify engines under one model, and each would sample the same known schemes."""
    known, begin = {}, References.__init__

    def with_what_is_known(self, sample, steps, seed, pool):
        begin(self, sample, steps, seed, pool)
        key = sample.m, sample.quantities, sample.has_v, sample.steps, seed
        self._known = known.setdefault(key, {})

    References.__init__ = with_what_is_known
