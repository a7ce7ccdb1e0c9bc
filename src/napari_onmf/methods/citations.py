"""The papers that the methods come from."""

FERNSEL = (
    "P. Fernsel, Spatially coherent clustering based on orthogonal nonnegative matrix "
    "factorization, Journal of Imaging 7(10), 194, 2021. doi:10.3390/jimaging7100194"
)
POMPILI_2013 = (
    "F. Pompili, N. Gillis, P.-A. Absil and F. Glineur, ONP-MF: an orthogonal nonnegative matrix "
    "factorization algorithm with application to clustering, ESANN, 2013."
)
POMPILI_2014 = (
    "F. Pompili, N. Gillis, P.-A. Absil and F. Glineur, Two algorithms for orthogonal nonnegative "
    "matrix factorization with application to clustering, Neurocomputing 141, 15-25, 2014."
)
WANG = (
    "S. Wang, T.-H. Chang, Y. Cui and J.-S. Pang, Clustering by orthogonal NMF model and "
    "non-convex penalty optimization, 2021. arXiv:1906.00570"
)
LIU = (
    "K. Liu, X. Li, Z. Zhu, L. Brand and H. Wang, Factor-bounded nonnegative matrix "
    "factorization, ACM Transactions on Knowledge Discovery from Data 15(6), 111, 2021. "
    "doi:10.1145/3451395"
)
LLOYD = (
    "S. Lloyd, Least squares quantization in PCM, IEEE Transactions on Information Theory 28(2), "
    "129-137, 1982."
)
BANERJEE = (
    "A. Banerjee, I. Dhillon, J. Ghosh and S. Sra, Generative model-based clustering of "
    "directional data, KDD, 19-28, 2003."
)
CHOI = (
    "S. Choi, Algorithms for orthogonal nonnegative matrix factorization, IJCNN, 1828-1832, 2008."
)
DING = (
    "C. Ding, T. Li, W. Peng and H. Park, Orthogonal nonnegative matrix tri-factorizations for "
    "clustering, KDD, 126-135, 2006."
)
YANG = (
    "Z. Yang and E. Oja, Linear and nonlinear projective nonnegative matrix factorization, IEEE "
    "Transactions on Neural Networks 21, 734-749, 2010."
)
LEE = "D. D. Lee and H. S. Seung, Algorithms for non-negative matrix factorization, NIPS, 2000."
KIMURA = (
    "K. Kimura, Y. Tanaka and M. Kudo, A fast hierarchical alternating least squares algorithm "
    "for orthogonal nonnegative matrix factorization, ACML, 129-141, 2015."
)
LI = (
    "B. Li, G. Zhou and A. Cichocki, Two efficient algorithms for approximately orthogonal "
    "nonnegative matrix factorization, IEEE Signal Processing Letters 22, 843-846, 2015."
)
