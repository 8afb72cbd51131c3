"""From a T1, or from FreeSurfer's files, to labels of tissues."""
