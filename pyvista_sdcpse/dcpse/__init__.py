"""The paper: normal extension, moment conditions and reduction; and each point's row."""
