"""From a segmented image to a smooth surface for each label."""
