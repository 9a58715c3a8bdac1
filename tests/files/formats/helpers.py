"""Ways to look into the files of these tests."""

import re

import tifffile

from napari_ria.files.formats import open_file


def all_metadata(path):
    with open_file(path) as file:
        return [image.metadata for image in file.images]


def metadata_of(path):
    (found,) = all_metadata(path)
    return found


def without_uuids(text):
    return re.sub(r"urn:uuid:[-\w]+", "", text)


def resolution_tags(path):
    """The tags of resolution in each page and SubIFD."""
    with tifffile.TiffFile(path) as tiff:
        pages = [one for page in tiff.pages for one in (page, *(page.pages or ()))]
        return [
            {tag.code: tag.value for tag in p.tags if tag.code in (282, 283, 296)} for p in pages
        ]


def unmarked(text):
    """A description without the words that say that it is a result's."""
    mark = "Denoised by napari-ria [^;]*; these are not the raw pixels."
    forms = "<Description>{}</Description>", ', "denoised": "{}"', "\n?(denoised=)?{}"
    return re.sub("|".join(form.format(mark) for form in forms), "", text)
