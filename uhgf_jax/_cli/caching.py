"""The `cache` command."""

from argparse import Namespace

from uhgf_jax._runtime.cache import MOST_BYTES, Cache, default_folder


def cache(flags: Namespace) -> None:
    store = Cache(default_folder())
    if flags.clear:
        store.trim(0)
        if store.entries():
            raise OSError(f"{store.folder} cannot be cleared. Check its permissions.")
    sizes = [status.st_size for _, status in store.entries()]
    print(f"{store.folder}: {len(sizes)} programs, {sum(sizes) / 2**20:.1f} of at most {MOST_BYTES // 2**20} MiB")
    if store.folder.exists() and not store.prepare():
        print("It is not used, since it is not yours alone to write to. Run chmod 700 on it, or set XDG_CACHE_HOME.")
