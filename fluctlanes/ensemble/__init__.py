"""What both simulators share: seeds, time scales, threads, progress and error bars."""
