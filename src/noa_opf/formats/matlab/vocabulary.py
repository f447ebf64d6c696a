"""The words that decide whether a statement can be left unread."""


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


CASE_FIELDS = _words("version baseMVA bus gen branch gencost dcline dclinecost branch_g storage time_elapsed")

BLOCK_ENDS = _words("end endif endfor endwhile endfunction else elseif function")
UNSUPPORTED = _words("parfor do switch try global persistent")
KEYWORDS = BLOCK_ENDS | UNSUPPORTED | _words("if for while break continue return clear define_constants")

DISPLAYING = _words("disp display fprintf printf puts warning format clc close")

# These can change variables or the machine, so a statement that names one is never passed over.
ACTING = _words(
    "eval evalc evalin assignin feval builtin str2func load run source clearvars error exit quit "
    "system unix dos shell_cmd popen python perl delete unlink rmdir mkdir movefile copyfile fopen save cd"
)
