"""What a fitted intensity says at points, over regions and of its own data."""
