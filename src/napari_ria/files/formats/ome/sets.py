"""The links between the files of an OME-TIFF set. A file on its own is a set of one."""

import json
import re
import uuid
from collections.abc import Mapping, Sequence
from copy import copy
from pathlib import Path, PureWindowsPath
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from xml.sax.saxutils import quoteattr

from ....image.metadata import Metadata
from ..base import describe_error, reading
from .document import describe, image_names, parse, read_xml

_LINKS = "{*}Image/{*}Pixels/{*}TiffData/{*}UUID"
_ATTRIBUTE = re.compile(rb"""(<(?:\w+:)?(?:OME|BinaryOnly)\b[^>]*?\sUUID\s*=\s*["'])([^"']+)""")
_ELEMENT = re.compile(rb"(<(?:\w+:)?UUID\b[^>]*(?<!/)>)([^<]+)")
_FILE_NAME = re.compile(rb"""FileName\s*=\s*("[^"]*"|'[^']*')""")


class Member:
    """One TIFF's share of what OME-XML describes, found without opening the set's other TIFFs.

    Parameters
    ----------
    name
        What the file is called.
    first_plane
        The (C, Z, T, image) of the file's first page, if something else than the XML tells.

    Attributes
    ----------
    is_described
        Whether the description was found, and covers pages of this file.
    is_part
        Whether other files belong to the set.
    """

    def __init__(self, xml: str, path: Path, name: str, first_plane: Sequence[int] = ()) -> None:
        self._root, self._name = parse(xml), name
        self.notes: list[str] = []
        own_uuid, pointer = self._root.get("UUID"), self._root.find("{*}BinaryOnly")
        holder = None if pointer is None else pointer.get("MetadataFile", "")
        if holder is not None:
            self._follow(path.parent / holder, holder)
        files = {_uuid(link): link.get("FileName", "") for link in self._root.iterfind(_LINKS)}
        self._own = own_uuid if own_uuid in files else self._identify(files, first_plane, holder)
        self.is_part = holder is not None or bool(files.keys() - {self._own})
        self._images = self._root.findall("{*}Image")
        self._names = image_names(self._root)
        blocks = self._root.iterfind("{*}Image/{*}Pixels/{*}TiffData")
        self.is_described = any(map(self._is_own, blocks))
        if self.is_part and self.is_described:
            self.notes.append(
                "it holds a part of a larger OME-TIFF set, and was read on its own"
                + (f"; its calibration and channel names stay in {holder}" if holder else "")
            )
        elif files and not self.is_described:
            self.notes.append(
                "its OME description does not tell which file of the set it is, so its pages were "
                "taken as planes with no axes; give it its first name again"
            )
        elif holder is None and not self.is_described:
            self.notes.append(
                "its OME description lists none of its pages, which were taken as planes with no "
                "axes"
            )

    def _follow(self, path: Path, holder: str) -> None:
        try:
            # On Windows, a mere look at a path on another computer would log in there.
            if PureWindowsPath(holder).anchor:
                raise ValueError("it is not named relative to this file")
            if not path.is_file():
                raise ValueError("it is missing")
            with reading():
                self._root = parse(read_xml(path))
        except (OSError, ValueError) as error:
            self.notes.append(
                f"its axes and calibration lie in {holder}, which cannot be read: "
                + describe_error(error)
            )

    def _identify(
        self, files: Mapping[str, str], first_plane: Sequence[int], holder: str | None
    ) -> str | None:
        """Return the UUID of a file that states none of its own, as Micro-Manager's do not."""
        for known, name in files.items():
            if name.casefold() == self._name.casefold():
                return known
        if len(files) == 1 and holder is None:
            return next(iter(files))
        if first_plane:
            *plane, place = first_plane
            for image in self._root.findall("{*}Image")[place : place + 1]:
                for block in image.iterfind("{*}Pixels/{*}TiffData"):
                    link = block.find("{*}UUID")
                    if link is not None and plane == [
                        int(block.get(f"First{a}", 0)) for a in "CZT"
                    ]:
                        return _uuid(link)
        return None

    def _is_own(self, block: Element) -> bool:
        link = block.find("{*}UUID")
        return link is None or _uuid(link) == self._own

    def own_xml(self) -> str:
        """Return the XML of this file's images, without links and with their indices as names."""
        root = copy(self._root)
        root[:] = root.findall("{*}StructuredAnnotations")
        for index, image in enumerate(self._images):
            for whole in image.findall("{*}Pixels")[:1]:
                blocks = filter(self._is_own, whole.iterfind("{*}TiffData"))
                if own := [Element(block.tag, block.attrib) for block in blocks]:
                    pixels, part = copy(whole), Element(image.tag, image.attrib, Name=str(index))
                    pixels[:] = [*whole.iterfind("{*}Channel"), *own]
                    part.extend([pixels, *image.iterfind("{*}AnnotationRef")])
                    root.append(part)
        return ElementTree.tostring(root, "unicode")

    def describe(self, index: int, held: Mapping[str, Sequence[int]]) -> Metadata:
        """Describe the `held` part of the image with this index."""
        return describe(self._images[index], self._names[index], held)

    def for_result(self, xml: bytes, record: Mapping[str, Any], result: str) -> bytes:
        """Return this file's description with new UUIDs, and its `result`'s name in the links."""

        def rename(match: re.Match[bytes]) -> bytes:
            if match[2].strip().decode(errors="replace") != self._own:
                return match[0]
            name = quoteattr(result).encode("ascii", "xmlcharrefreplace")
            return _FILE_NAME.sub(lambda _: b"FileName=" + name, match[1]) + match[2]

        salt = set_salt(record) if self.is_part else json.dumps(record)
        return renewed(_ELEMENT.sub(rename, xml), salt)


def set_salt(record: Mapping[str, Any]) -> str:
    """Return what the results of one run share, and those of another request do not."""
    return str(record.get("batch", ""))


def renewed(xml: bytes, salt: str) -> bytes:
    """Return OME-XML in which each file has a new UUID, which follows from the old and `salt`.

    Readers find files by UUID, and would mix results with inputs that kept theirs.
    """
    space = uuid.uuid5(uuid.NAMESPACE_OID, salt)

    def renew(match: re.Match[bytes]) -> bytes:
        return match[1] + uuid.uuid5(space, match[2].strip().decode("latin-1")).urn.encode()

    return _ELEMENT.sub(renew, _ATTRIBUTE.sub(renew, xml))


def _uuid(link: Element) -> str:
    return (link.text or "").strip() or link.get("FileName", "")
