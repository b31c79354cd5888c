"""The map: the track, the bearing lines and the fix, over tiles or a grid."""
