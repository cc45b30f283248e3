"""Feature selection and hyper-parameter search for scikit-learn.

Examples
--------
>>> from sklearn.datasets import load_wine
>>> from gravitate.sklearn import GravitySVC
>>> X, y = load_wine(return_X_y=True)
>>> int(GravitySVC(max_evals=40, random_state=0).fit(X, y).support_.sum()) <= 6
True
"""

from gravitate._base.checks import require
from gravitate._base.names import publish

require("sklearn", "sklearn")

from gravitate.sklearn._search_cv import GravitySearchCV  # noqa: E402
from gravitate.sklearn._subsets import GravitySelector  # noqa: E402
from gravitate.sklearn._svm import GravitySVC, GravitySVR  # noqa: E402

__all__ = ["GravitySVC", "GravitySVR", "GravitySearchCV", "GravitySelector"]

publish(globals())
