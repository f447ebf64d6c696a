"""Other tools' files, named with the way to convert them."""

import re
from typing import NamedTuple

from noa_opf.formats.matlab.text import decode

AS_NET = "give the net to noa_opf.load_case, or save it with to_json(net, 'my_grid.json')"
EXPORT = "export it as a MATPOWER case, or as PSS/E RAW and convert that with MATPOWER's psse2mpc"
LOOKED_AT = 4000  # bytes


class Format(NamedTuple):
    name: str
    suffixes: str
    start: str | None  # a pattern for its first characters
    advice: str


FORMATS = (
    Format(
        "a PSS/E RAW file",
        ".raw",
        r"@!IC|\s*[01]\s*,\s*\d+\.\d*\s*(,|/)",
        "convert it with MATPOWER's psse2mpc(file, 'my_grid.m'), and add costs or use objective=losses",
    ),
    Format("a PSS/E file", ".rawx .sav", None, "save it as RAW, and convert that with MATPOWER's psse2mpc"),
    Format("an IEEE CDF file", ".cdf .cf", r".*\nBUS DATA FOLLOWS", "convert it with MATPOWER's cdf2mpc"),
    Format(
        "a JSON file",
        ".json",
        r'\s*\{\s*"',
        "it holds no net as pandapower's to_json saves one; if it is PowerModels', use export_matpower",
    ),
    Format(
        "a spreadsheet",
        ".xlsx .xlsm .xls .ods",
        r"(?s)PK\x03\x04.*(Content_Types|xl/|spreadsheet)",
        f"if it is pandapower's, read it with from_excel and {AS_NET}",
    ),
    Format(
        "a Python file, which is never run",
        ".py .ipynb",
        r"(?ms).*^(def \w+\(.*\):|from [\w.]+ import )",
        "import a PYPOWER case yourself and give its dict to noa_opf.load_case, "
        "or save it with PYPOWER's savecase('my_grid.mat', ppc)",
    ),
    Format(
        "a Python pickle, which is never opened",
        ".p .pkl .pickle",
        r"\x80[\x02-\x05]",
        f"if it is pandapower's, read it with from_pickle and {AS_NET}",
    ),
    Format("an XML file", ".xml .rdf", r"\s*<\?xml", f"read CIM with pandapower's from_cim and {AS_NET}"),
    Format("a UCTE file", ".uct .ucte", "##C", f"read it with pandapower's from_ucte and {AS_NET}"),
    Format("a PowerWorld file", ".pwb .aux", None, EXPORT),
    Format("a PSLF file", ".epc", None, EXPORT),
    Format("a PowerFactory file", ".pfd .dgs", None, EXPORT),
    Format("an OpenDSS file", ".dss", None, "only balanced networks in MATPOWER's format are read"),
    Format("a single table", ".csv .tsv", None, "give noa_opf.load_case a dict of all the tables"),
    Format("an archive", ".zip .gz .bz2 .xz .tar .7z", r"PK\x03\x04|\x1f\x8b", "unpack it first"),
)


def diagnosis(suffix: str, data: bytes) -> str | None:
    """For a file that could not be read as a case. Its extension counts before its content."""
    starts = (decode(data[:LOOKED_AT]), data[:LOOKED_AT].decode("latin-1"))
    by_suffix = [known for known in FORMATS if suffix.lower() in known.suffixes.split()]
    by_start = [known for known in FORMATS for text in starts if known.start and re.match(known.start, text)]
    found = next(iter(by_suffix + by_start), None)
    return None if found is None else f"this is not a MATPOWER case but {found.name}; {found.advice}"
