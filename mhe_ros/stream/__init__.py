"""From stamped values to samples: held inputs, lateness, clock jumps. Live and replayed alike."""
