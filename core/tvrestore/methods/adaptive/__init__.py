"""`adaptive`: first- and second-order variation with local weights."""
