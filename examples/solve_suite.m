% Solutions for nafd-verify, from MATLAB or Octave. First run: nafd-verify --suite paper-se-v1 --export paper.mat
load paper.mat
[M, Kd, N] = size(beta_dl);
Ku = size(beta_ul, 2);

% An AP sends (mode 1) if its strongest user is a DL user.
modes = double(reshape(max(beta_dl, [], 2) > max(beta_ul, [], 2), M, N));

% Each DL AP shares 1% of its power equally, and each UL user sends at 10%.
dl_share = repmat(reshape(modes, M, 1, N), 1, Kd) * 0.01 / Kd;
ul_share = 0.1 * ones(Ku, N);

save('mine.mat', 'modes', 'dl_share', 'ul_share', '-v7')
