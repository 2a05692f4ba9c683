"""A script: a workbook on standard input, and a line of JSON for each sheet's name and each row.

calamine reserves memory for the rectangle around a sheet's cells, and aborts the process if that
fails. So it runs in a process of its own, with the cap on memory that its argument gives.
"""

import contextlib
import io
import json
import sys

from python_calamine import CalamineWorkbook, SheetTypeEnum


def main() -> None:
    with contextlib.suppress(ImportError, ValueError, OSError):  # Windows has no such limits
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (int(sys.argv[1]), int(sys.argv[1])))
    book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
    for about in book.sheets_metadata:
        if about.typ == SheetTypeEnum.WorkSheet:
            print(json.dumps(about.name))
            rows = book.get_sheet_by_name(about.name).to_python(skip_empty_area=False)
            for number, row in enumerate(rows, start=1):
                if cells := [(at, cell) for at, cell in enumerate(row) if cell != ""]:
                    print(json.dumps([number, cells], default=str))
    print("null")  # the end; a caller that ignores SIGCHLD cannot learn the exit code


if __name__ == "__main__":
    main()
