"""What is written from finished results: pages, figures and files for other tools."""
