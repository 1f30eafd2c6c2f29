"""The core file by which FuseSoC finds the exported Verilog."""

import json
from importlib.metadata import version

from starfold.support.seals import Kind


def core_file(verilog_name: str, module: str, description: str) -> str:
    """A CAPI2 file for a folder that holds the Verilog. A JSON string is also a quoted YAML one."""
    return f"""\
CAPI=2:
# {Kind.CORE.blank}
name: "starfold:ip:{module}:{version("starfold")}"
description: {json.dumps(description)}

filesets:
  rtl:
    files: [{json.dumps(verilog_name, ensure_ascii=False)}]
    file_type: verilogSource-2005

targets:
  default:
    filesets: [rtl]
    toplevel: "{module}"
  lint:
    filesets: [rtl]
    toplevel: "{module}"
    flow: lint
    flow_options:
      tool: verilator
"""
