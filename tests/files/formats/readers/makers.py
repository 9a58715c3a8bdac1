"""Small files of the microscopes' formats."""

import struct
import zlib
from xml.sax.saxutils import quoteattr

import imagecodecs
import numpy as np


def _level(values):
    """Encode a dict as Nikon's typed tree."""
    encoded = b""
    for name, value in values.items():
        label = (name + "\0").encode("utf-16-le")
        if isinstance(value, dict):
            inner = _level(value)
            size = 14 + len(label) + len(inner)
            kind, body = 11, struct.pack("<IQ", len(value), size) + inner + bytes(8 * len(value))
        elif isinstance(value, str):
            kind, body = 8, (value + "\0").encode("utf-16-le")
        else:
            kind, code = {bool: (1, "?"), int: (3, "I"), float: (6, "d")}[type(value)]
            body = struct.pack(f"<{code}", value)
        encoded += bytes([kind, len(name) + 1]) + label + body
    return encoded


def _loop(letter, count):
    points = {
        f"i{i}": {"dPosX": 10.0 * i, "dPosY": -5.0, "dPosName": f"A{i}"} for i in range(count)
    }
    kind, values = {
        "T": (1, {"dStart": 0.0, "dPeriod": 100.0, "dDuration": 0.0}),
        "P": (2, {"Points": points}),
        "Z": (4, {"dZStep": -0.5}),
    }[letter]
    return {"eType": kind, "uLoopPars": {"uiCount": count, **values}}


def make_nd2(path, frames, loops=(), *, rgb=False, picture=(), times=None, packed=False, **claims):
    """Write frames of (frame, row, column, component), with rows padded to four bytes."""
    _, height, width, components = frames.shape
    row = -(-width * components * frames.itemsize // 4) * 4
    attributes = {
        "uiWidth": width,
        "uiWidthBytes": row,
        "uiHeight": height,
        "uiComp": components,
        "uiBpcInMemory": 8 * frames.itemsize,
        "uiBpcSignificant": 8 * frames.itemsize,
        "uiSequenceCount": len(frames),
        "eCompression": 0 if packed else 2,
    }
    planes = {
        f"a{i}": {"sDescription": f"dye <{i}>", "uiColor": 0x0080FF, "uiCompCount": 3 if rgb else 1}
        for i in range(components // 3 if rgb else components)
    }
    picture = {"bCalibrated": True, "dCalibration": 0.25, **dict(picture)}
    picture["sPicturePlanes"] = {"uiCount": len(planes), "sPlaneNew": planes}
    chunks = {
        "ImageAttributesLV!": _level({"SLxImageAttributes": attributes | claims}),
        "ImageMetadataSeqLV|0!": _level({"SLxPictureMetadata": picture}),
    }
    experiment = None
    for letter, count in reversed(list(dict(loops).items())):
        inner = {"ppNextLevelEx": {"i0": experiment}} if experiment else {}
        experiment = _loop(letter, count) | inner
    if experiment:
        chunks["ImageMetadataLV!"] = _level({"SLxExperiment": experiment})
    if times is not None:
        chunks["CustomData|AcqTimesCache!"] = np.array(times, "<f8").tobytes()
    for index, frame in enumerate(frames):
        rows = b"".join(line.tobytes().ljust(row, b"\xff") for line in frame)
        chunks[f"ImageDataSeq|{index}!"] = bytes(8) + (zlib.compress(rows) if packed else rows)

    def chunk(name, data, room):
        return struct.pack("<IIQ", 0x0ABECEDA, room, len(data)) + name.ljust(room, b"\0") + data

    content = chunk(b"ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0"), 32)
    index = b""
    for name, data in chunks.items():
        index += name.encode() + struct.pack("<QQ", len(content), len(data))
        content += chunk(name.encode(), data, 4072 if "DataSeq" in name else 32)
    index += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(content))
    path.write_bytes(content + chunk(b"ND2 FILEMAP SIGNATURE NAME 0001!", index, 32))
    return path


def _encoded(pixels, compression):
    """Return grey or RGB pixels as a subblock holds them."""
    plain = (pixels[..., ::-1] if pixels.shape[2:] == (3,) else pixels).tobytes()
    if compression == 1:
        return imagecodecs.jpeg8_encode(pixels, level=100, subsampling="444")
    if compression == 2:
        return imagecodecs.lzw_encode(plain)
    if compression == 4:
        return imagecodecs.jpegxr_encode(pixels, level=1.0)
    if compression == 5:
        return imagecodecs.zstd_encode(plain)
    if compression == 6 and pixels.itemsize == 2:
        return b"\3\1\1" + imagecodecs.zstd_encode(plain[0::2] + plain[1::2])
    return b"\1" + imagecodecs.zstd_encode(plain) if compression == 6 else plain


def make_czi(path, blocks, xml="", compression=0, times=None):
    """Write subblocks, each as its pixels and its starts by letter, with any zoom or pyramid.

    `claim` is a false shape, and `part` the number of another file.
    """

    def segment(name, data):
        return struct.pack("<16sqq", name, len(data), len(data)) + data

    content, entries = bytes(544), []
    for pixels, place in blocks:
        zoom, (height, width) = place.get("zoom", 1), pixels.shape[:2]
        height, width = place.get("claim", (height, width))
        sizes = {"X": (width * zoom, width), "Y": (height * zoom, height)}
        letters = dict.fromkeys(["X", "Y", *(key for key in place if len(key) == 1)])
        kind = {"u1": 0, "u2": 1, "f4": 2, "c8": 10}[pixels.dtype.str[1:]] + 3 * (pixels.ndim == 3)
        part = place.get("part", 0)
        fields = (kind, len(content), part, compression, place.get("pyramid", 0), len(letters))
        entry = struct.pack("<2siqiiB5xi", b"DV", *fields)
        for letter in letters:
            size, stored = sizes.get(letter, (1, 1))
            entry += struct.pack("<4siifi", letter.encode(), place.get(letter, 0), size, 0, stored)
        data = _encoded(pixels, compression)
        tags = f"<METADATA>{place['tags']}</METADATA>" if place.get("tags") else "<METADATA/>"
        header = (struct.pack("<iiq", len(tags), 0, len(data)) + entry).ljust(256, b"\0")
        content += segment(b"ZISRAWSUBBLOCK", header + tags.encode() + data)
        entries.append(entry)
    attachments = 0
    if times is not None:
        entry = struct.pack("<2s10xq20x8s80s", b"A1", len(content), b"CZTIMS", b"TimeStamps")
        data = struct.pack(f"<ii{len(times)}d", 0, len(times), *times)
        content += segment(b"ZISRAWATTACH", struct.pack("<i12x240s", len(data), entry) + data)
        attachments = len(content)
        content += segment(b"ZISRAWATTDIR", struct.pack("<i252x", 1) + entry)
    text, metadata = f"<ImageDocument><Metadata>{xml}</Metadata></ImageDocument>", len(content)
    content += segment(b"ZISRAWMETADATA", struct.pack("<i252x", len(text.encode())) + text.encode())
    header = struct.pack("<i48xqqiq", 1, len(content), metadata, 0, attachments).ljust(512, b"\0")
    content += segment(b"ZISRAWDIRECTORY", struct.pack("<i124x", len(entries)) + b"".join(entries))
    path.write_bytes(segment(b"ZISRAWFILE", header) + content[544:])
    return path


def lif_image(pixels, axes, name="Series", tags="", more="", dyes=(), keep=None):
    """Return an image's XML and bytes. Its samples are 2 µm or 2 s apart; M numbers tiles."""
    channels = dimensions = ""
    strides = dict(zip(axes, pixels.strides, strict=True))
    for index in range(pixels.shape[axes.index("C")] if "C" in axes else 1):
        dye = "".join(f"<Key>DyeName</Key><Value>{dye}</Value>" for dye in dyes[index : index + 1])
        channels += (
            f'<ChannelDescription DataType="{int(pixels.dtype.kind == "f")}" Min="0" Max="1" '
            f'ChannelTag="{tags[index] if tags else 0}" Resolution="{8 * pixels.itemsize}" Unit="" '
            f'NameOfMeasuredQuantity="" LUTName="Cyan" IsLUTInverted="0" BitInc="0" '
            f'BytesInc="{index * strides.get("C", 0)}"><ChannelProperty>{dye}</ChannelProperty>'
            "</ChannelDescription>"
        )
    for letter, length in zip(axes, pixels.shape, strict=True):
        if kind := {"X": 1, "Y": 2, "Z": 3, "T": 4, "E": 5, "M": 10}.get(letter):
            unit, step = ("s", 2) if letter == "T" else ("m", 2e-6)
            dimensions += (
                f'<DimensionDescription DimID="{kind}" NumberOfElements="{length}" Origin="0" '
                f'Length="{step * (length - 1)}" Unit="{unit}" BytesInc="{strides[letter]}" '
                'BitInc="0"/>'
            )
    description = f"<Channels>{channels}</Channels><Dimensions>{dimensions}</Dimensions>"
    data = f"<Image>{more}<ImageDescription>{description}</ImageDescription></Image>"
    return name, data, pixels.tobytes()[:keep]


def make_lif(path, *images):
    elements, blocks = "", b""
    for index, (name, data, pixels) in enumerate(images):
        label = f"MemBlock_{index}"
        memory = f'<Memory Size="{len(pixels)}" MemoryBlockID="{label}"/>'
        elements += f"<Element Name={quoteattr(name)}><Data>{data}</Data>{memory}</Element>"
        blocks += struct.pack("<IIBQBI", 0x70, 14 + 2 * len(label), 42, len(pixels), 42, len(label))
        blocks += label.encode("utf-16-le") + pixels
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="Project"><Data/>'
        f"<Children>{elements}</Children></Element></LMSDataContainerHeader>"
    ).encode("utf-16-le")
    path.write_bytes(struct.pack("<IIBI", 0x70, len(xml) + 5, 42, len(xml) // 2) + xml + blocks)
    return path


def make_mrc(path, pixels, size=2.5, **fields):
    import mrcfile

    with mrcfile.new(path, pixels, overwrite=True) as file:
        file.voxel_size = size
        for name, value in fields.items():
            file.header[name] = value
    return path
