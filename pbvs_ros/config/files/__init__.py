"""Finding, reading and writing the user's files. All formats go through here.

A file's size is checked before it is parsed, and whatever is wrong with it is one `InputError`.
"""

from pbvs_ros.config.files.packages import find_file, find_package, shipped
from pbvs_ros.config.files.reading import (
    MAX_DOCUMENT,
    decode_text,
    errors_in,
    natural_order,
    read_bytes,
    read_text,
)
from pbvs_ros.config.files.writing import (
    check_replaceable,
    drafting,
    make_folder,
    replaceable_name,
    replacing,
    unused,
    write_bytes,
    write_text,
)
from pbvs_ros.config.files.xml_text import parse_xml
from pbvs_ros.config.files.yaml_text import dump_yaml, parse_yaml, read_yaml

__all__ = [
    "MAX_DOCUMENT",
    "check_replaceable",
    "decode_text",
    "drafting",
    "dump_yaml",
    "errors_in",
    "find_file",
    "find_package",
    "make_folder",
    "natural_order",
    "parse_xml",
    "parse_yaml",
    "read_bytes",
    "read_text",
    "read_yaml",
    "replaceable_name",
    "replacing",
    "shipped",
    "unused",
    "write_bytes",
    "write_text",
]
