"""From the bytes of a CSV, workbook or JSON file to a header and columns of cells."""
