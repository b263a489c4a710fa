"""How a scene becomes audio: the default, the paper's and the live method, behind one interface."""
