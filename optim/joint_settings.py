"""Settings and trace of Algorithms 1 and 2, apart from the code that needs CVXPY."""
from dataclasses import dataclass
@dataclass
class JointSettings: pass
class JointTrace: pass
PUBLISHED = {}
