"""What each row is: its kind of value, its unit and its ends. Other code asks the `Profile`."""
