// The benchmarks' models in TMB: any number of responses, each lognormal, Tweedie or Poisson-link delta,
// with factor fields in one or two linear predictors and independent years.
#include <TMB.hpp>
using Eigen::SparseMatrix;

enum Family { lognormal, delta_lognormal, delta_gamma, tweedie };

// Rows of samples, or of grid cells by time.
template <class Type>
struct Points {
  SparseMatrix<Type> X1, X2;
  vector<int> response, time;
  matrix<int> corner;
  matrix<Type> weight;
  vector<Type> area;
  Points(SEXP list) {
    X1 = tmbutils::asSparseMatrix<Type>(getListElement(list, "X1"));
    X2 = tmbutils::asSparseMatrix<Type>(getListElement(list, "X2"));
    response = asVector<int>(getListElement(list, "response"));
    time = asVector<int>(getListElement(list, "time"));
    corner = asMatrix<int>(getListElement(list, "corner"));
    weight = asMatrix<Type>(getListElement(list, "weight"));
    area = asVector<Type>(getListElement(list, "area"));
  }
  vector<Type> read(const matrix<Type>& nodes, int n_vertices) const {
    vector<Type> values(time.size());
    for (int i = 0; i < time.size(); i++) {
      values(i) = 0;
      for (int k = 0; k < 3; k++) values(i) += weight(i, k) * nodes(time(i) * n_vertices + corner(i, k), response(i));
    }
    return values;
  }
};

// Each response's loaded fields, with a row for each time and vertex. Loading here is cheaper than by row.
template <class Type>
matrix<Type> at_nodes(const matrix<Type>& omega, const matrix<Type>& L_omega, const matrix<Type>& epsilon,
                      const matrix<Type>& L_epsilon, int n_times) {
  matrix<Type> spatial = omega.lazyProduct(L_omega.transpose());
  return spatial.replicate(n_times, 1) + epsilon.lazyProduct(L_epsilon.transpose());
}

template <class Type>
Type fields_nll(const matrix<Type>& omega, const matrix<Type>& epsilon, Type log_kappa, const SparseMatrix<Type>& C,
                const SparseMatrix<Type>& C_inverse, const SparseMatrix<Type>& G) {
  if (omega.cols() + epsilon.cols() == 0) return 0;
  Type kappa2 = exp(2 * log_kappa), nll = 0;
  SparseMatrix<Type> K = kappa2 * C + G;
  SparseMatrix<Type> Q = K * C_inverse * K / (4 * M_PI * kappa2);
  density::GMRF_t<Type> field(Q);  // one factorisation serves all of the predictor's fields
  int n = C.rows();
  for (int f = 0; f < omega.cols(); f++) nll += field(omega.col(f));
  for (int f = 0; f < epsilon.cols(); f++)
    for (int start = 0; start < epsilon.rows(); start += n) nll += field(epsilon.col(f).segment(start, n));
  return nll;
}

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_STRUCT(rows, Points);
  DATA_STRUCT(grid, Points);  // by response, then time, then cell
  DATA_VECTOR(y);
  DATA_IVECTOR(family);
  DATA_IVECTOR(weighted_by);  // -1 for a plain sum
  DATA_INTEGER(n_times);
  DATA_SPARSE_MATRIX(C);
  DATA_SPARSE_MATRIX(C_inverse);
  DATA_SPARSE_MATRIX(G_xx);
  DATA_SPARSE_MATRIX(G_xy);
  DATA_SPARSE_MATRIX(G_yy);

  PARAMETER_VECTOR(beta);
  PARAMETER_VECTOR(log_sigma);  // or of a Tweedie's dispersion
  PARAMETER_VECTOR(logit_power);
  PARAMETER_VECTOR(log_kappa);
  PARAMETER_VECTOR(h);
  PARAMETER_MATRIX(L_omega1);
  PARAMETER_MATRIX(L_epsilon1);
  PARAMETER_MATRIX(L_omega2);
  PARAMETER_MATRIX(L_epsilon2);
  PARAMETER_MATRIX(omega1);
  PARAMETER_MATRIX(epsilon1);
  PARAMETER_MATRIX(omega2);
  PARAMETER_MATRIX(epsilon2);

  SparseMatrix<Type> G = (1 + h(1) * h(1)) * exp(-h(0)) * G_xx - h(1) * G_xy + exp(h(0)) * G_yy;
  Type nll = fields_nll(omega1, epsilon1, log_kappa(0), C, C_inverse, G) +
             fields_nll(omega2, epsilon2, log_kappa(1), C, C_inverse, G);

  int n = C.rows();
  matrix<Type> nodes1 = at_nodes(omega1, L_omega1, epsilon1, L_epsilon1, n_times);
  matrix<Type> nodes2 = at_nodes(omega2, L_omega2, epsilon2, L_epsilon2, n_times);
  vector<Type> eta1 = rows.X1 * beta + rows.read(nodes1, n), eta2 = rows.X2 * beta + rows.read(nodes2, n);

  vector<Type> precision = exp(-2 * log_sigma), half_variance = Type(0.5) / precision, constant(family.size());
  for (int c = 0; c < family.size(); c++)
    constant(c) = family(c) == delta_gamma ? precision(c) * log(precision(c)) - lgamma(precision(c))
                                           : -log_sigma(c) - Type(0.5 * log(2 * M_PI));
  for (int i = 0; i < y.size(); i++) {
    int c = rows.response(i);
    Type log_mean = log(rows.area(i)) + eta1(i);
    if (family(c) == tweedie) {
      nll -= dtweedie(y(i), exp(log_mean), exp(log_sigma(c)), 1 + invlogit(logit_power(c)), true);
      continue;
    }
    if (family(c) != lognormal) {
      Type groups = exp(log_mean);
      if (y(i) == 0) {
        nll += groups;
        continue;
      }
      Type log_p = logspace_sub(Type(0), -groups);
      nll -= log_p;
      log_mean += eta2(i) - log_p;
    }
    Type log_ratio = log(y(i)) - log_mean, centred = log_ratio + half_variance(c);
    Type kernel = family(c) == delta_gamma ? log_ratio - exp(log_ratio) : Type(-0.5) * centred * centred;
    nll -= precision(c) * kernel + constant(c) - log(y(i));
  }

  vector<Type> predicted = exp(grid.X1 * beta + grid.read(nodes1, n) + grid.X2 * beta + grid.read(nodes2, n));
  int each = predicted.size() / family.size();
  matrix<Type> index(n_times, family.size());
  index.setZero();
  for (int i = 0; i < predicted.size(); i++) {
    int c = grid.response(i), by = weighted_by(c);
    index(grid.time(i), c) += grid.area(i) * predicted(i) * (by < 0 ? Type(1) : predicted(i + (by - c) * each));
  }
  for (int c = 0; c < family.size(); c++)
    if (weighted_by(c) >= 0) index.col(c).array() /= index.col(weighted_by(c)).array();
  REPORT(index);
  ADREPORT(index);
  return nll;
}
