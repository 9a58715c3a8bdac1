"""New files made from images, where there is no input file to write again."""
