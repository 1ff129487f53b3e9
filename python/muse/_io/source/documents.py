# forward
from muse._io.text import begins_json, content, parse_json, read_json, read_xml  # noqa: F401
