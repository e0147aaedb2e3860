"""Plain values in; pages, figures and tables out. It knows no model.

`results` is what it is given, `content` is what it says, and the rest is how that is drawn. It may
import `data` and the modules at the top of the package.
"""
