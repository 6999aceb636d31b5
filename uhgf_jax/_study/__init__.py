"""A whole study: `study` is the object, `agenda` tries it, `running` orders its stages and `store` keeps them."""
