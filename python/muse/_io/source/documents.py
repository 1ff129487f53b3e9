# forward
from muse._io.text import DEEPEST, begins_json, content, parse_json, read_json, read_xml  # noqa: F401
