"""A beam search for the unit commitment of a large plant, in the neighbourhood of a plan that guides it."""
