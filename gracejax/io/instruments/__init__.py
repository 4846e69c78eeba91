"""Between a day's Level-1 products and the typed measurements of its instruments."""
