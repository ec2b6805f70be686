"""The formulation: named blocks of columns and rows. It has no loop and knows no solver."""
