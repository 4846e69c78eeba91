"""The files of satellite laser ranging: normal points, predictions and stations."""
