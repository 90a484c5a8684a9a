"""
Probabilities you can trust, and learned weights
================================================

Five of these twenty columns decide the class. ``RelevanceScaler`` finds them, and the
classifier's probabilities stay near how often each class comes up. Those of plain k-NN
are too extreme, because five equal votes often agree by chance.
"""

import matplotlib.pyplot as plt
from sklearn.calibration import CalibrationDisplay
from sklearn.datasets import make_classification
from sklearn.metrics import log_loss
from sklearn.model_selection import train_test_split
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skfairnn import FairKNNClassifier, RelevanceScaler

X, y = make_classification(
    8000, n_informative=5, n_redundant=0, flip_y=0.3, shuffle=False, random_state=0
)
X_train, X_test, y_train, y_test = train_test_split(X, y, train_size=2000, random_state=0)
scaler = RelevanceScaler(random_state=0)
models = {
    "k-NN": make_pipeline(StandardScaler(), KNeighborsClassifier()),
    "skfairnn": make_pipeline(scaler, FairKNNClassifier(random_state=0)),
}

_, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
for name, model in models.items():
    probabilities = model.fit(X_train, y_train).predict_proba(X_test)[:, 1]
    accuracy = model.score(X_test, y_test)
    loss = log_loss(y_test, probabilities)
    print(f"{name}: accuracy {accuracy:.1%}, log loss {loss:.2f}")
    CalibrationDisplay.from_predictions(
        y_test, probabilities, n_bins=8, name=name, ax=left
    )
left.set(xlabel="Predicted probability", ylabel="Share of rows in the class")

right.bar(range(1, 21), scaler.feature_importances_, color=["C1"] * 5 + ["0.6"] * 15)
right.set(xlabel="Column (the first five matter)", ylabel="Learned importance")
right.set_xticks([1, 5, 10, 15, 20])
plt.show()
