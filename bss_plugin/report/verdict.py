"""The verdict at the top of the report, which `bss_plugin.data.verdict` makes."""

from bss_plugin.data.verdict import Verdict, judge, remedies

__all__ = ["Verdict", "judge", "remedies"]
