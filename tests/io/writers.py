"""Small files for the tests, in formats for which no installed library has a writer."""

import datetime
import gzip
import struct

import openpyxl

R_MISSING_INTEGER = -(2**31)
R_NIL = struct.pack(">i", 254)


def write(folder, content, name="file.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def write_xlsx(folder, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


def write_xls(folder, rows):
    """Write one sheet of text, numbers and dates as BIFF8 records in a compound file."""

    def record(kind, body=b""):
        return struct.pack("<HH", kind, len(body)) + body

    def start(kind):
        return record(0x809, struct.pack("<HHHHII", 0x600, kind, 0, 1997, 0, 0))

    def cell(row, column, value):
        is_date = isinstance(value, datetime.date)
        place = struct.pack("<HHH", row, column, is_date)
        value = (value - datetime.date(1899, 12, 30)).days if is_date else value
        if value is None:
            return record(0x205, place + b"\x2a\x01")  # the error #N/A
        if isinstance(value, str):
            return record(0x204, place + struct.pack("<HB", len(value), 0) + value.encode())
        return record(0x203, place + struct.pack("<d", value))

    def book(sheet_at):
        sheet = record(0x85, struct.pack("<IHBB", sheet_at, 0, 4, 0) + b"data")
        styles = (record(0xE0, struct.pack("<HH16x", 0, shown_as)) for shown_as in (0, 14))
        return start(5) + b"".join(styles) + sheet + record(10)

    def entry(name, kind, child, sector, size):
        name = (name + "\0").encode("utf-16-le")
        links = struct.pack("<64sHBBiii", name, len(name), kind, 1, -1, -1, child)
        return links + struct.pack("<36xiI4x", sector, size)

    cells = b"".join(cell(i, j, v) for i, row in enumerate(rows) for j, v in enumerate(row))
    stream = (book(len(book(0))) + start(16) + cells + record(10)).ljust(4096, b"\0")
    header = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + struct.pack(
        "<16x5H10x9i", 62, 3, 0xFFFE, 9, 6, 1, 1, 0, 4096, -2, 0, -2, 0, 0
    )
    sectors = struct.pack("<10i", -3, -2, *range(3, 10), -2)
    listing = entry("Root Entry", 5, 1, -2, 0) + entry("Workbook", 2, -1, 2, 4096)
    parts = [header.ljust(512, b"\xff"), sectors.ljust(512, b"\xff"), listing.ljust(512, b"\0")]
    return write(folder, b"".join([*parts, stream]), "old.xls")


def r_vector(values, **attributes):
    """Serialise a list of text, integers, floats or serialised objects. `class_` is class."""
    kind = {str: 16, int: 13, float: 14, bytes: 19}[type(values[0])]
    pack = {16: _r_text, 13: struct.Struct(">i").pack, 14: struct.Struct(">d").pack, 19: bytes}
    flags = kind | 512 * bool(attributes) | 256 * ("class_" in attributes)
    body = struct.pack(">ii", flags, len(values)) + b"".join(map(pack[kind], values))
    return body + (_r_pairs(attributes) if attributes else b"")


def r_frame(**columns):
    return r_vector(list(columns.values()), names=list(columns), class_=["data.frame"])


def write_rds(folder, value):
    return write(folder, gzip.compress(_r_stream(value)), "file.rds")


def write_rda(folder, **objects):
    return write(folder, gzip.compress(b"RDX2\n" + _r_stream(_r_pairs(objects))), "file.rda")


def _r_stream(value):
    return b"X\n" + struct.pack(">iii", 2, 0x40000, 0x20300) + value


def r_native_text(texts, encoding, flags=0):
    """Serialise text in a code page. R marks "latin1" with the flag 4, and its own with none."""
    each = (
        struct.pack(">ii", 9 | flags << 12, len(t.encode(encoding))) + t.encode(encoding)
        for t in texts
    )
    return struct.pack(">ii", 16, len(texts)) + b"".join(each)


def _r_text(text):
    return struct.pack(">ii", 9 | 8 << 12, len(text.encode())) + text.encode()


def _r_pairs(members):
    links = (
        struct.pack(">ii", 2 | 1024, 1)
        + _r_text(name.rstrip("_"))
        + (value if isinstance(value, bytes) else r_vector(value))
        for name, value in members.items()
    )
    return b"".join(links) + R_NIL
