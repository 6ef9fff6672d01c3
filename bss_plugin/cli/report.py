"""``bss report``."""

from pathlib import Path

from bss_plugin._io.atomic import atomic_write
from bss_plugin.data.result import Result
from bss_plugin.data.resultfile import read_result
from bss_plugin.errors import InputError
from bss_plugin.outputs import check_files
from bss_plugin.report import render
from bss_plugin.report.curves import Prepared
from bss_plugin.report.gallery import draw
from bss_plugin.writers import leftovers
from bss_plugin.writers.ownership import is_ours


def run(saved: Path, output: Path | None, pdf: bool) -> bool:
    """Redraw a saved result; say whether every PDF figure could be made."""
    result, whole = read_result(saved), True
    # A saved step's page must not replace that of the whole run, beside it.
    prefix = "" if saved.stem == "result" else f"{saved.stem}-"
    folder, name = output or saved.parent, f"{prefix}report.html"
    if pdf:
        folder = output or saved.parent / f"{prefix}figures"
        files, whole = _figures(result)
    else:
        if output and output.suffix.lower() in (".html", ".htm"):
            folder, name = output.parent, output.name
        files = {name: render(result).encode(errors="backslashreplace")}
    if not files:
        raise InputError(f"{saved}: has nothing to draw. Save it after a later step.")
    check_files(folder, [saved, *map(Path, result.meta.get("inputs", ()))], files)
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        with atomic_write(folder / name) as stream:
            stream.write(content)
    leftovers.clear_drafts(folder)
    if pdf:
        others = [p for p in folder.glob("*.pdf") if p.name not in files and is_ours(p)]
        leftovers.announce(
            folder, others, "were drawn earlier, and not from this result"
        )
    print(f"Wrote {', '.join(str(folder / name) for name in files)}")
    return whole


def _figures(result: Result) -> tuple[dict[str, bytes], bool]:
    parts = {"": result} | {f"visit{n}-": v for n, v in enumerate(result.visits, 1)}
    galleries = {key: draw(Prepared(**vars(p)), "pdf") for key, p in parts.items()}
    files = {
        f"{prefix}{name}.pdf": content
        for prefix, gallery in galleries.items()
        for name, content in gallery.files.items()
    }
    return files, not any(gallery.failures for gallery in galleries.values())
