def floating_grid_test(da):
    raise NotImplementedError


def floating_grid_indices(da):
    raise NotImplementedError
