from shop import shop, shop_result  # noqa: F401
