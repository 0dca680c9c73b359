"""Pictures. Importing a module of this package imports matplotlib, so import it where it is used."""
