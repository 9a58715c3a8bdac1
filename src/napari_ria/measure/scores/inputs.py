from ..inputs import cropped as cropped
