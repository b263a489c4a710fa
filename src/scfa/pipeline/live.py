LiveSeparation = None
