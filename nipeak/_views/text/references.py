"""The works that the methods paragraph may cite."""

import re

_WORKS = """
Bell, R. M. and McCaffrey, D. F. (2002). Bias reduction in standard errors for linear regression
with multi-stage samples. Survey Methodology, 28, 169-181.

Benjamini, Y. and Hochberg, Y. (1995). Controlling the false discovery rate: a practical and
powerful approach to multiple testing. Journal of the Royal Statistical Society B, 57, 289-300.

Benjamini, Y. and Yekutieli, D. (2005). False discovery rate-adjusted multiple confidence intervals
for selected parameters. Journal of the American Statistical Association, 100, 71-81.

Brunner, E., Dette, H. and Munk, A. (1997). Box-type approximations in nonparametric factorial
designs. Journal of the American Statistical Association, 92, 1494-1502.

Chumbley, J. R. and Friston, K. J. (2009). False discovery rate revisited: FDR and topological
inference using Gaussian random fields. NeuroImage, 44, 62-70.

Davenport, S. and Nichols, T. E. (2020). Selective peak inference: unbiased estimation of raw and
standardized effect size at local maxima. NeuroImage, 209, 116375.

Desikan, R. S. et al. (2006). An automated labeling system for subdividing the human cerebral cortex
on MRI scans into gyral based regions of interest. NeuroImage, 31, 968-980.

Destrieux, C., Fischl, B., Dale, A. and Halgren, E. (2010). Automatic parcellation of human cortical
gyri and sulci using standard anatomical nomenclature. NeuroImage, 53, 1-15.

Efron, B. (2011). Tweedie's formula and selection bias. Journal of the American Statistical
Association, 106, 1602-1614.

Eickhoff, S. B. et al. (2005). A new SPM toolbox for combining probabilistic cytoarchitectonic maps
and functional imaging data. NeuroImage, 25, 1325-1335.

Frazier, J. A. et al. (2005). Structural brain magnetic resonance imaging of limbic and thalamic
volumes in pediatric bipolar disorder. American Journal of Psychiatry, 162, 1256-1265.

Friston, K. J., Worsley, K. J., Frackowiak, R. S. J., Mazziotta, J. C. and Evans, A. C. (1994).
Assessing the significance of focal activations using their spatial extent. Human Brain Mapping, 1,
210-220.

Green, A. and Taylor, J. (2025). Inference for location and height of peaks of a standardized field
after selection. arXiv:2512.04059.

Greenhouse, S. W. and Geisser, S. (1959). On methods in the analysis of profile data. Psychometrika,
24, 95-112.

Nichols, T. E. and Holmes, A. P. (2002). Nonparametric permutation tests for functional
neuroimaging: a primer with examples. Human Brain Mapping, 15, 1-25.

Rolls, E. T., Huang, C.-C., Lin, C.-P., Feng, J. and Joliot, M. (2020). Automated anatomical
labelling atlas 3. NeuroImage, 206, 116189.

Satterthwaite, F. E. (1946). An approximate distribution of estimates of variance components.
Biometrics Bulletin, 2, 110-114.

Schaefer, A. et al. (2018). Local-global parcellation of the human cerebral cortex from intrinsic
functional connectivity MRI. Cerebral Cortex, 28, 3095-3114.

Smyth, G. K. (2004). Linear models and empirical Bayes methods for assessing differential expression
in microarray experiments. Statistical Applications in Genetics and Molecular Biology, 3, Article 3.

Tzourio-Mazoyer, N. et al. (2002). Automated anatomical labeling of activations in SPM using a
macroscopic anatomical parcellation of the MNI MRI single-subject brain. NeuroImage, 15, 273-289.

Worsley, K. J. (1994). Local maxima and the expected Euler characteristic of excursion sets of
chi-square, F and t fields. Advances in Applied Probability, 26, 13-42.

Worsley, K. J., Marrett, S., Neelin, P., Vandal, A. C., Friston, K. J. and Evans, A. C. (1996). A
unified statistical approach for determining significant signals in images of cerebral activation.
Human Brain Mapping, 4, 58-73.

Yeo, B. T. T. et al. (2011). The organization of the human cerebral cortex estimated by intrinsic
functional connectivity. Journal of Neurophysiology, 106, 1125-1165.
"""


def cited_in(paragraph: str) -> list[str]:
    """Return the works that a paragraph cites by author and year, in alphabetical order."""
    cited = []
    for work in sorted(" ".join(entry.split()) for entry in _WORKS.split("\n\n")):
        author, year = work.partition(",")[0], work.partition("(")[2][:4]
        if re.search(rf"{author}( and \w+| et al\.)?,? \(?{year}", paragraph):
            cited.append(work)
    return cited
