"""A torch module as a problem. docs/torch.md compares methods on it."""

import torch

import hsbench


@hsbench.problem("rings")
def rings(rng, width=16):
    """Tell a disc from the ring around it, with one hidden layer. The seed draws the data and the weights."""
    points = torch.randn(1500, 2)
    classes = (points.norm(dim=1) > 1.2).long()
    model = torch.nn.Sequential(torch.nn.Linear(2, width), torch.nn.Tanh(), torch.nn.Linear(width, 2))
    test = points[1000:], classes[1000:]
    return hsbench.Problem.from_module(model, torch.nn.CrossEntropyLoss(), points[:1000], classes[:1000], test=test)
