"""What the parts say to each other: samples, poses, records, transmissions and settings."""
