"""The works that a report may cite."""

import re
from typing import NamedTuple


class Reference(NamedTuple):
    authors: str
    year: int
    title: str
    source: str
    doi: str = ""


# By citation, as the text has it.
REFERENCES = {
    "Del Moral et al. 2006": Reference(
        "Del Moral, P., Doucet, A., & Jasra, A.",
        2006,
        "Sequential Monte Carlo samplers",
        "Journal of the Royal Statistical Society B, 68(3), 411-436",
        "10.1111/j.1467-9868.2006.00553.x",
    ),
    "Frank et al. 2007": Reference(
        "Frank, M. J., Moustafa, A. A., Haughey, H. M., Curran, T., & Hutchison, K. E.",
        2007,
        "Genetic triple dissociation reveals multiple roles for dopamine in reinforcement learning",
        "Proceedings of the National Academy of Sciences, 104(41), 16311-16316",
        "10.1073/pnas.0706111104",
    ),
    "Frässle et al. 2021": Reference(
        "Frässle, S., et al.",
        2021,
        "TAPAS: An open-source software package for translational neuromodeling and computational psychiatry",
        "Frontiers in Psychiatry, 12, 680811",
        "10.3389/fpsyt.2021.680811",
    ),
    "Hampton et al. 2006": Reference(
        "Hampton, A. N., Bossaerts, P., & O'Doherty, J. P.",
        2006,
        "The role of the ventromedial prefrontal cortex in abstract state-based inference during decision making in "
        "humans",
        "Journal of Neuroscience, 26(32), 8360-8367",
        "10.1523/JNEUROSCI.1010-06.2006",
    ),
    "Hoffman & Gelman 2014": Reference(
        "Hoffman, M. D., & Gelman, A.",
        2014,
        "The No-U-Turn Sampler: Adaptively setting path lengths in Hamiltonian Monte Carlo",
        "Journal of Machine Learning Research, 15(47), 1593-1623",
    ),
    "Kalman 1960": Reference(
        "Kalman, R. E.",
        1960,
        "A new approach to linear filtering and prediction problems",
        "Journal of Basic Engineering, 82(1), 35-45",
        "10.1115/1.3662552",
    ),
    "Kubinec 2023": Reference(
        "Kubinec, R.",
        2023,
        "Ordered beta regression: A parsimonious, well-fitting model for continuous data with lower and upper bounds",
        "Political Analysis, 31(4), 519-536",
        "10.1017/pan.2022.20",
    ),
    "Lewandowski et al. 2009": Reference(
        "Lewandowski, D., Kurowicka, D., & Joe, H.",
        2009,
        "Generating random correlation matrices based on vines and extended onion method",
        "Journal of Multivariate Analysis, 100(9), 1989-2001",
        "10.1016/j.jmva.2009.04.008",
    ),
    "Li et al. 2011": Reference(
        "Li, J., Schiller, D., Schoenbaum, G., Phelps, E. A., & Daw, N. D.",
        2011,
        "Differential roles of human striatum and amygdala in associative learning",
        "Nature Neuroscience, 14(10), 1250-1252",
        "10.1038/nn.2904",
    ),
    "Mathys et al. 2011": Reference(
        "Mathys, C., Daunizeau, J., Friston, K. J., & Stephan, K. E.",
        2011,
        "A Bayesian foundation for individual learning under uncertainty",
        "Frontiers in Human Neuroscience, 5, 39",
        "10.3389/fnhum.2011.00039",
    ),
    "Mathys et al. 2026": Reference(
        "Mathys, C., Legrand, N., Waade, P. T., Mikus, N., & Weber, L. A.",
        2026,
        "Robust volatility updates for Hierarchical Gaussian Filtering",
        "arXiv:2605.00966",
    ),
    "Nassar et al. 2010": Reference(
        "Nassar, M. R., Wilson, R. C., Heasly, B., & Gold, J. I.",
        2010,
        "An approximately Bayesian delta-rule model explains the dynamics of belief updating in a changing environment",
        "Journal of Neuroscience, 30(37), 12366-12378",
        "10.1523/JNEUROSCI.0822-10.2010",
    ),
    "Pearce & Hall 1980": Reference(
        "Pearce, J. M., & Hall, G.",
        1980,
        "A model for Pavlovian learning: Variations in the effectiveness of conditioned but not of unconditioned "
        "stimuli",
        "Psychological Review, 87(6), 532-552",
        "10.1037/0033-295X.87.6.532",
    ),
    "Penny et al. 2010": Reference(
        "Penny, W. D., Stephan, K. E., Daunizeau, J., Rosa, M. J., Friston, K. J., Schofield, T. M., & Leff, A. P.",
        2010,
        "Comparing families of dynamic causal models",
        "PLoS Computational Biology, 6(3), e1000709",
        "10.1371/journal.pcbi.1000709",
    ),
    "Piray & Daw 2020": Reference(
        "Piray, P., & Daw, N. D.",
        2020,
        "A simple model for learning in volatile environments",
        "PLoS Computational Biology, 16(7), e1007963",
        "10.1371/journal.pcbi.1007963",
    ),
    "Rabiner 1989": Reference(
        "Rabiner, L. R.",
        1989,
        "A tutorial on hidden Markov models and selected applications in speech recognition",
        "Proceedings of the IEEE, 77(2), 257-286",
        "10.1109/5.18626",
    ),
    "Rescorla & Wagner 1972": Reference(
        "Rescorla, R. A., & Wagner, A. R.",
        1972,
        "A theory of Pavlovian conditioning: Variations in the effectiveness of reinforcement and nonreinforcement",
        "In Classical conditioning II: Current research and theory, 64-99. Appleton-Century-Crofts",
    ),
    "Rigoux et al. 2014": Reference(
        "Rigoux, L., Stephan, K. E., Friston, K. J., & Daunizeau, J.",
        2014,
        "Bayesian model selection for group studies - revisited",
        "NeuroImage, 84, 971-985",
        "10.1016/j.neuroimage.2013.08.065",
    ),
    "Robbins 1952": Reference(
        "Robbins, H.",
        1952,
        "Some aspects of the sequential design of experiments",
        "Bulletin of the American Mathematical Society, 58(5), 527-535",
        "10.1090/S0002-9904-1952-09620-8",
    ),
    "Stephan et al. 2009": Reference(
        "Stephan, K. E., Penny, W. D., Daunizeau, J., Moran, R. J., & Friston, K. J.",
        2009,
        "Bayesian model selection for group studies",
        "NeuroImage, 46(4), 1004-1017",
        "10.1016/j.neuroimage.2009.03.025",
    ),
    "Sutton 1992": Reference(
        "Sutton, R. S.",
        1992,
        "Gain adaptation beats least squares?",
        "Proceedings of the Seventh Yale Workshop on Adaptive and Learning Systems, 161-166",
    ),
    "Vehtari et al. 2021": Reference(
        "Vehtari, A., Gelman, A., Simpson, D., Carpenter, B., & Bürkner, P.-C.",
        2021,
        "Rank-normalization, folding, and localization: An improved R-hat for assessing convergence of MCMC",
        "Bayesian Analysis, 16(2), 667-718",
        "10.1214/20-BA1221",
    ),
    "Navarro & Fuss 2009": Reference(
        "Navarro, D. J., & Fuss, I. G.",
        2009,
        "Fast and accurate calculations for first-passage times in Wiener diffusion models",
        "Journal of Mathematical Psychology, 53(4), 222-230",
        "10.1016/j.jmp.2009.02.003",
    ),
    "Tillman et al. 2020": Reference(
        "Tillman, G., Van Zandt, T., & Logan, G. D.",
        2020,
        "Sequential sampling models without random between-trial variability: The racing diffusion model of speeded "
        "decision making",
        "Psychonomic Bulletin & Review, 27(5), 911-936",
        "10.3758/s13423-020-01719-6",
    ),
    "Vehtari et al. 2024": Reference(
        "Vehtari, A., Simpson, D., Gelman, A., Yao, Y., & Gabry, J.",
        2024,
        "Pareto smoothed importance sampling",
        "Journal of Machine Learning Research, 25(72), 1-58",
    ),
    "Wilson & Collins 2019": Reference(
        "Wilson, R. C., & Collins, A. G. E.",
        2019,
        "Ten simple rules for the computational modeling of behavioral data",
        "eLife, 8, e49547",
        "10.7554/eLife.49547",
    ),
    "Worthy et al. 2013": Reference(
        "Worthy, D. A., Hawthorne, M. J., & Otto, A. R.",
        2013,
        "Heterogeneity of strategy use in the Iowa gambling task: A comparison of win-stay/lose-shift and "
        "reinforcement learning models",
        "Psychonomic Bulletin & Review, 20(2), 364-371",
        "10.3758/s13423-012-0324-9",
    ),
}


def cited(text: str) -> list[Reference]:
    """Those that the text cites, as "(Sutton 1992)", "Sutton (1992)" or "Sutton's (1992)", in order of author."""
    plain = " ".join(re.sub(r"'s\b|[(),]", " ", text).split())
    return [REFERENCES[key] for key in sorted(REFERENCES) if re.search(rf"(?<!& )\b{re.escape(key)}\b", plain)]
