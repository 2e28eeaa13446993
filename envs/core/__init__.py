"""What every game is made of: the rules interface, fields, parameters, errors and the PettingZoo adapter."""
