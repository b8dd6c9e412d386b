"""Second implementations that call CoolProp directly and share no physics with the product."""
