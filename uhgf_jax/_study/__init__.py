"""A whole study: `study` is the object, `plan` tries it, `running` orders its stages and `store` keeps them."""
