"""What every display needs, whether it is the console or a page. Nothing here uses Qt."""
